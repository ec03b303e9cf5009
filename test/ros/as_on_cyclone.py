"""The node, with each message's time of arrival replaced by that of its taking, as Cyclone DDS gives it."""

import sys
import time

from kf_nav.ros import arrivals
from kf_nav.ros.main import main

take = arrivals.take
arrivals.take = lambda each: [
    (data, notes | {"received_timestamp": time.time_ns()}) for data, notes in take(each)
]
sys.exit(main())
