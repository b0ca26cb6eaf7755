"""`python -m pf_fem`."""

from pf_fem.cli import main

main()
