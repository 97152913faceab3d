"""The studies' pages. The words say what was measured, and leave the verdict to the figures."""
