"""`python -m stochpop`."""

from stochpop.cli.app import main

main()
