import sys

from har.runs import main

sys.exit(main())
