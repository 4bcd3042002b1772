"""CapMatch (Xiao et al.): a capsule transformer that learns from two views of each window."""

from semipfl.methods.capmatch.method import CapMatch

METHODS = (CapMatch,)
