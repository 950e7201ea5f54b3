"""What can be computed: convolution kernels, and the named features made of them."""
