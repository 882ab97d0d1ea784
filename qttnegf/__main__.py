"""`python -m qttnegf`, which is also how `--ranks` starts each rank."""

from qttnegf.cli import main

main()
