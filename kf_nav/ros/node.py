"""The lifecycle node. Configured, it filters; active, it also publishes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import SetParametersResult
from rclpy.exceptions import ParameterException
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter

from kf_nav.core.parameter import SettingsError
from kf_nav.ros.continuity import Continuity
from kf_nav.ros.heartbeat import Heartbeat
from kf_nav.ros.inputs import disabled_sources
from kf_nav.ros.parameters import declare_settings, own, values_of
from kf_nav.ros.pipeline import LONGEST_PAUSE, Pipeline


class NavigationNode(LifecycleNode):
    def __init__(self, parameter_files: Sequence[Path] = ()) -> None:
        try:
            super().__init__("kf_nav")
        except ParameterException as error:  # One of ROS's own, such as use_sim_time, has the wrong type.
            raise SettingsError(str(error)) from None
        self._pipeline: Pipeline | None = None
        self._continuity = Continuity()
        self._heartbeat, self._is_managed = Heartbeat(self), False
        self._settings, self._given = declare_settings(self, parameter_files)
        # This checks every input's name. A wrong one should stop start-up, not a later transition.
        disabled_sources(self, self._settings, strict=True)
        self.add_on_set_parameters_callback(self._change_parameters)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = self._refusing_impossible(service.callback)
        if self._settings.autostart:
            if self.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                raise SettingsError("configuring failed, as logged above")
            self.trigger_activate()
        self._is_managed = True  # Any later transition is at another node's request.

    def step(self) -> float:
        self._heartbeat.step()
        return self._pipeline.step() if self._pipeline else LONGEST_PAUSE

    def close(self) -> None:
        self._release()
        self._continuity.close()
        self._heartbeat.close()
        self.destroy_node()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            start = self._continuity.start(self._settings)
            self._pipeline = Pipeline(self, self._settings, "fix_topics" not in self._given, start)
        except Exception as error:  # rclpy would drop it without a word.
            self.get_logger().error(f"Cannot configure: {error!r}")
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        if self._is_managed:
            self._heartbeat.start()
        return self._set_active(True)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._heartbeat.stop()
        return self._set_active(False)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._release()

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        result = self._release()
        self._continuity.close()
        return result

    def _set_active(self, active: bool) -> TransitionCallbackReturn:
        assert self._pipeline is not None
        self._pipeline.active = active
        return TransitionCallbackReturn.SUCCESS

    def _release(self) -> TransitionCallbackReturn:
        self._heartbeat.stop()
        if self._pipeline is not None:
            self._pipeline.close()
            self._continuity.leave(self._settings, self._pipeline.navigator.memory())
            self._pipeline = None
        return TransitionCallbackReturn.SUCCESS

    def _change_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            values = own(values_of(parameters))
            if unset := [name for name, value in values.items() if value is None]:
                raise SettingsError(f"{unset[0]} cannot be unset")
            settings = self._settings.updated(values)
            receiver = self._pipeline.receiver if self._pipeline else None
            # A name that has since ceased to be an input must not block changes to other parameters.
            disabled_sources(self, settings, receiver, strict="disabled_topics" in values)
            if self._pipeline is not None:
                self._pipeline.configure(settings)
        except SettingsError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._settings, self._given = settings, self._given | values.keys()
        return SetParametersResult(successful=True)

    def _refusing_impossible(self, change_state: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """Before Kilted, rclpy raises on an impossible transition, which leaves the caller with no answer."""

        def change(request: Any, response: Any) -> Any:
            with suppress(RuntimeError):
                change_state(request, response)
            if not response.success and self._settings.autostart:
                self.get_logger().warning(
                    f"Lifecycle transition {request.transition.label or request.transition.id} has failed. "
                    "Under a lifecycle manager, set autostart to false."
                )
            return response

        return change
