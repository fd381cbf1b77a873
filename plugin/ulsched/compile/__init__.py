"""The kernel decorator and its cache. Nothing outside this folder touches Numba's internals."""
