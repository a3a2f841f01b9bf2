"""`python -m thetafolio` is the `thetafolio` command."""

from .backtest._cli import main

if __name__ == "__main__":
    main()
