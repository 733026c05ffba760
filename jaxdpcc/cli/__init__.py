"""The `jaxdpcc` command."""

import time

# A run's seconds count from here, so that they include the imports.
STARTED = time.monotonic()
