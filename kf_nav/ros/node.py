"""The lifecycle node. Configured, it filters; active, it also publishes."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.exceptions import ParameterException
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock

from kf_nav.navigation.measurements import SECOND
from kf_nav.navigation.parameter import SettingsError
from kf_nav.ros.executor import decode, take
from kf_nav.ros.inputs import Moment, input_roles
from kf_nav.ros.parameters import declare_settings, own, values_of
from kf_nav.ros.pipeline import Pipeline

LONGEST_PAUSE = 0.05  # s; keeps the queues short at a low output rate
SHORTEST_PAUSE = 0.0002  # s; gives service requests their turn under a flood
CLOCK_POLL = 0.002  # s; simulated time gives no notice of when it will reach the next output stamp


class NavigationNode(LifecycleNode):
    def __init__(self, parameter_files: Sequence[Path] = ()) -> None:
        try:
            super().__init__("kf_nav")
        except ParameterException as error:  # One of ROS's own, such as use_sim_time, has the wrong type.
            raise SettingsError(str(error)) from None
        self._pipeline: Pipeline | None = None
        self._clock_tick = Moment(0, 0)
        self._settings = declare_settings(self, parameter_files)
        input_roles(self, self._settings)  # A wrong topic name should stop start-up, not a later transition.
        self.add_on_set_parameters_callback(self._change_parameters)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = self._refusing_impossible(service.callback)
        if self._settings.autostart:
            if self.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                raise SettingsError("configuring failed, as logged above")
            self.trigger_activate()

    def step(self) -> float:
        """Do what is due, and return the seconds until there may be more."""
        simulated = self._simulated_time()
        if self._pipeline is None:
            return LONGEST_PAUSE
        if simulated:
            self._pipeline.step(simulated)
            return CLOCK_POLL
        now = time.time_ns()
        self._pipeline.step(Moment(now, now))
        return min(max((self._pipeline.next_stamp - time.time_ns()) / SECOND, SHORTEST_PAUSE), LONGEST_PAUSE)

    def close(self) -> None:
        self._release()
        self.destroy_node()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            self._pipeline = Pipeline(self, self._settings)
        except Exception as error:  # rclpy would drop it without a word.
            self.get_logger().error(f"Cannot configure: {error!r}")
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._set_active(True)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._set_active(False)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._release()

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._release()

    def _set_active(self, active: bool) -> TransitionCallbackReturn:
        assert self._pipeline is not None
        self._pipeline.active = active
        return TransitionCallbackReturn.SUCCESS

    def _release(self) -> TransitionCallbackReturn:
        if self._pipeline is not None:
            self._pipeline.close()
            self._pipeline = None
        return TransitionCallbackReturn.SUCCESS

    def _simulated_time(self) -> Moment | None:
        """The newest time on /clock, to which rclpy subscribes under use_sim_time; otherwise None."""
        subscription = next((each for each in self.subscriptions if each.msg_type is Clock), None)
        if subscription is None:
            return None
        for data, notes in take(subscription):
            message = decode(data, Clock)
            if message is not None and message.clock.sec >= 0 and message.clock.nanosec < SECOND:
                subscription.callback(message)  # sets the node's clock
                now = message.clock.sec * SECOND + message.clock.nanosec
                self._clock_tick = Moment(now, notes["received_timestamp"] or time.time_ns())
        return self._clock_tick

    def _change_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            values = own(values_of(parameters))
            if unset := [name for name, value in values.items() if value is None]:
                raise SettingsError(f"{unset[0]} cannot be unset")
            settings = self._settings.updated(values)
            input_roles(self, settings)
            if self._pipeline is not None:
                self._pipeline.navigator.configure(settings)
        except SettingsError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._settings = settings
        return SetParametersResult(successful=True)

    def _refusing_impossible(self, change_state: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """rclpy raises where a transition is not possible, which would leave the caller with no answer."""

        def change(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError:
                self.get_logger().warning(
                    f"Lifecycle transition {request.transition.label or request.transition.id} is not "
                    "possible from the present state. Under a lifecycle manager, set autostart to false."
                )
                response.success = False
                return response

        return change
