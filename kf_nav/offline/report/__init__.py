"""The HTML page of `kf_nav replay --report`."""
