"""The node, quick to call an input silent, which prints the disabled_topics that its Navigator is given."""

import sys

from kf_nav.navigation.navigator import Navigator
from kf_nav.ros import silence
from kf_nav.ros.main import main


def printing(method):
    def call(navigator, settings, **more):
        method(navigator, settings, **more)
        print(f"{method.__name__}: {list(settings.disabled_topics)}", flush=True)

    return call


silence.PATIENCE = 0.6
Navigator.__init__, Navigator.configure = printing(Navigator.__init__), printing(Navigator.configure)
sys.exit(main())
