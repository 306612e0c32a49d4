"""The expression language: text to syntax trees, and symbolic expressions to numbers."""
