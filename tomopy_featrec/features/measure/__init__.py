"""From a gradient to things that can be measured: lines, surfaces and regions."""
