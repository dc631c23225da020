import sys

from har.export import main

sys.exit(main())
