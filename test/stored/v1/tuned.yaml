# Written by kf_nav tune.
# On the last third, not fitted:      before     after
#   log-likelihood per fix            -1.971   -1.9289  (higher is better)
#   error after 10 s with no fix      2.0368    1.5099  m
# The tuned settings beat the defaults.
# Changed:
#   odometer_scale                         1    1.0311
#   odometer_scale_sigma                0.03   0.00925
#   gyro_bias                              0   0.00481  rad/s
#   fix_latency_sigma                    0.5    0.0751  s
#   gyro_sigma                         0.002    0.0102  rad/s
#   speed_sigma                         0.02    0.0515  m/s
#   fix_sigma_scale                        1      1.05
#   fix_correlation_time                  60      59.8  s
/**/kf_nav:
  ros__parameters:
    # Speed reading over true speed; 3.6 for km/h.
    odometer_scale: 1.0311
    # How far off odometer_scale may be, as a share of it.
    odometer_scale_sigma: 0.00925
    # The gyro's reading at rest. [rad/s]
    gyro_bias: 0.00481
    # How far off fix_latency may be, at most; 0 stops it being learnt. [s]
    fix_latency_sigma: 0.0751
    # Noise of one gyro sample. [rad/s]
    gyro_sigma: 0.0102
    # Noise of one speed sample. [m/s]
    speed_sigma: 0.0515
    # Multiplies the sigma that a fix states.
    fix_sigma_scale: 1.05
    # How long a fix's error lasts. [s]
    fix_correlation_time: 59.8
