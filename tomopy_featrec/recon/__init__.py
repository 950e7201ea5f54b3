"""``featrec`` as a step of an HTTomo pipeline.

HTTomo goes by a module's path: it passes the angles if that ends in ``.algorithm``, and saves the
pictures of a parameter sweep if it holds ``recon``.
"""
