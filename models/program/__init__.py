"""Linear and mixed-integer programs as sparse arrays, solved by HiGHS.

SciPy is imported by its top name, which loads `scipy.sparse` on first use. A cached run never uses it.
"""
