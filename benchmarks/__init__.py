"""Measures stochpop against what a user would pick instead. Run: python -m benchmarks [SECTION...]"""
