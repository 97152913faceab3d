"""Linear and mixed-integer programs as sparse arrays, solved by HiGHS."""
