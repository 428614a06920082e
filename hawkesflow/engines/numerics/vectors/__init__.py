"""Several numbers at a time in compiled code, as LLVM's generic vectors, which suit any processor.

numba's own SIMD makes three versions of each loop, which take long to compile and, over a few
items, longer to start than to run.
"""
