# Every parameter, at its default where it has one.
/**/kf_nav:
  ros__parameters:
    # Position: NavSatFix, or PoseWithCovarianceStamped or Odometry in the map frame.
    fix_topics: ["gps/fix"]
    # Forward speed and yaw rate: Odometry, TwistStamped, TwistWithCovarianceStamped, Float32 or Float64.
    odom_topics: ["odom"]
    # Yaw rate from a gyro: Imu.
    imu_topics: ["imu/data"]
    # A receiver's east-north velocity: TwistStamped or TwistWithCovarianceStamped.
    velocity_topics: [""]
    # Heading, 0 to the east: Imu, QuaternionStamped, PoseWithCovarianceStamped or Odometry.
    heading_topics: [""]
    # Output rate, live and offline. [Hz]
    frequency: 30.0
    # The east-north-up frame of the estimate.
    map_frame: "map"
    # The frame of the robot's own odometry.
    odom_frame: "odom"
    # The frame whose pose is estimated.
    base_frame: "base_link"
    # The transform to publish; map_to_base is for a robot with no odom frame.
    publish_tf: "map_to_odom"
    # Added to the stamp of the published transform. [s]
    transform_time_offset: 0.0
    # Configure and activate at start; false leaves it to a lifecycle manager.
    autostart: true
    # Latitude, longitude and optionally altitude of the map's origin. Unset: the first good fix. [deg,
    # deg, m]
    datum: [48.0, 11.0, 500.0]
    # Forward and left distance from the base to the antenna. Unset: from tf, else zero. [m]
    antenna_offset: [0.0, 0.0]
    # Roll, pitch and yaw of the IMU in the base frame. Unset: from tf, else from gravity. [rad]
    imu_rpy: [0.0, 0.0, 0.0]
    # Added to every heading input, as for declination. [rad]
    heading_offset: 0.0
    # auto is vehicle where there is a yaw rate, else pv.
    model: "auto"
    # auto is discrete for pv and hybrid for vehicle.
    propagation: "auto"
    # The algebra that carries the covariance.
    filter_form: "sqrt_qr"
    # textbook runs the published four-state pv filter exactly, with nothing added.
    speed_update: "robust"
    # How late a measurement may be and still be applied at its stamp. [s]
    history: 5.0
    # Error per axis of a fix that states none. [m]
    fix_sigma: 3.0
    # Multiplies the sigma that a fix states.
    fix_sigma_scale: 1.0
    # How long a fix's error lasts. [s]
    fix_correlation_time: 60.0
    # Noise of one speed sample. [m/s]
    speed_sigma: 0.02
    # Noise of one gyro sample. [rad/s]
    gyro_sigma: 0.002
    # Noise of one yaw rate from wheels or steering. [rad/s]
    wheel_yaw_rate_sigma: 0.01
    # Error per axis of a velocity that states none. [m/s]
    velocity_sigma: 0.2
    # Error of a heading that states none. [rad]
    heading_sigma: 0.1
    # Position error from slip, after one metre. [m/√m]
    position_drift: 0.05
    # Yaw error beyond the sensor's noise, after one second. [rad/√s]
    yaw_drift: 0.002
    # Spectral density of unmeasured acceleration. [m²/s³]
    acceleration_psd: 4.0
    # Let noise levels follow what the innovations show.
    adapt_noise: true
    # Share of sound fixes that get their full weight; 1 trusts all.
    outlier_probability: 0.99
    # Speed reading over true speed; 3.6 for km/h.
    odometer_scale: 1.0
    # How far off odometer_scale may be, as a share of it.
    odometer_scale_sigma: 0.03
    # The gyro's reading at rest. [rad/s]
    gyro_bias: 0.0
    # How far off gyro_bias may be. [rad/s]
    gyro_bias_sigma: 0.005
    # How much older a fix is than its stamp. [s]
    fix_latency: 0.0
    # How far off fix_latency may be, at most; 0 stops it being learnt. [s]
    fix_latency_sigma: 0.5
