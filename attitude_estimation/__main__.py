"""``python -m attitude_estimation`` is the attitude-estimation command."""

import sys

from attitude_estimation.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
