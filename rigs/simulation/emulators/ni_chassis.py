"""An emulated cDAQ-9189, fitted with the modules that a rig file calls for.

A method answers the NI-DAQmx RPC of the same name: `start_task` is StartTask.
"""

import math
import threading
import time
from collections import deque
from itertools import count
from typing import Any

import numpy as np
from nidaqmx import constants as ni
from nidaqmx.utils import unflatten_channel_string

from cyclobench.daq.drivers.ni.settings import Encoder, NiSettings, module
from cyclobench.rigs.simulation.emulators.ni_tasks import SCANS, Refusal, Task, TaskChannel
from cyclobench.rigs.simulation.emulators.wiring import Wiring

Reply = dict[str, Any]

ENGINES = "ai", "te0", "te1"
COUNTERS = 4
AO_CHANNELS, DO_LINES = 0x231F, 0x2322
# What the driver on the computer answers without the chassis.
_LOCAL = "GetSystem", "GetTask", "GetDevice", "Create", "Cfg", "SetChan", "ClearTask", "StopTask"


class Chassis:
    def __init__(self, settings: NiSettings, wiring: Wiring) -> None:
        self.lock = threading.Condition()
        self.calls: deque[tuple[str, Any]] = deque(maxlen=2000)
        self.failures: dict[str, int] = {}  # RPC to the error that it is to give
        self.plugged_in = True
        self.simulated_in_max = False
        self.stop_pressed = False
        self.expired = False
        self.levels: dict[str, float] = {}  # of analog outputs and digital lines
        self.tasks: dict[str, Task] = {}
        self.products = {module(name): "NI 9401" for name in settings.channels}
        self.products |= {module(o.channel): "NI 9263" for o in settings.outputs.values()}
        self.products |= {module(v.channel): "NI 9215" for v in settings.voltages.values()}
        self.products |= {module(t.channel): "NI 9213" for t in settings.thermocouples.values()}
        self.products |= {module(b.channel): "NI 9237" for b in settings.bridges.values()}
        for pulses in (*settings.frequencies.values(), *settings.encoders.values()):
            if pulses.terminals != "default" or pulses.pull_up is not None:
                self.products[module(pulses.channel)] = "NI 9361"
        self._name = settings.watchdog.device if settings.watchdog else "cDAQ1"
        self.products.setdefault(self._name, "cDAQ-9189")

        self._settings = settings
        self._wiring = wiring
        self._sensors: dict[str, tuple[str, Any]] = {
            sensor.channel.lower(): (name, sensor)
            for signals in (settings.fast, settings.thermocouples)
            for name, sensor in signals.items()
        }
        self._numbers = count()
        self._timeout = 0.0
        self._expiry_levels: dict[str, float] = {}
        self._deadline = math.inf
        self._powered = True
        threading.Thread(target=self._watch, name="NI watchdog", daemon=True).start()

    def power_off(self) -> None:
        with self.lock:
            self._powered = False
            self.lock.notify()

    def receive(self, rpc: str, request: Any) -> None:
        self.calls.append((rpc, request))
        if rpc in self.failures:
            raise Refusal(self.failures[rpc])
        if not rpc.startswith(_LOCAL):
            if not self.plugged_in:
                raise Refusal(-88709 if rpc.startswith("Read") else -201003)
            if self.expired and rpc != "ResetDevice":
                raise Refusal(-200678 if rpc.startswith("Write") else -201478)

    def _watch(self) -> None:
        with self.lock:
            while self._powered:
                self.lock.wait(min(self._deadline - time.monotonic(), 60))
                if time.monotonic() >= self._deadline:
                    self.expired, self._deadline = True, math.inf
                    self._drive(self._expiry_levels)

    def _drive(self, levels: dict[str, float]) -> None:
        self.levels |= levels
        for name, output in self._settings.outputs.items():
            line = (output.enable or "").lower()
            if output.channel.lower() in levels or line in levels:
                on = not line or self.levels.get(line, 0) == (output.enabled_when == "high")
                self._wiring.apply(name, self.levels.get(output.channel.lower(), 0.0) * on)

    def _task(self, request: Any) -> Task:
        if request.task.name not in self.tasks:
            raise Refusal(-200088)
        return self.tasks[request.task.name]

    def _idle(self, request: Any) -> Task:
        if self._task(request).running:
            raise Refusal(-200557)
        return self._task(request)

    # The system

    def get_system_info_attribute_uint32(self, request: Any) -> Reply:
        return {"value": 25 if request.attribute_raw == 0x1272 else 0}

    def get_system_info_attribute_string(self, request: Any) -> Reply:
        return {"value": ", ".join(self.products)}

    def get_device_attribute_string(self, request: Any) -> Reply:
        if kind := {AO_CHANNELS: "ao", DO_LINES: "port0/line"}.get(request.attribute_raw):
            return {"value": ", ".join(self._outputs(request.device_name, kind))}
        return {"value": self.products[request.device_name]}

    @staticmethod
    def _outputs(device: str, kind: str) -> list[str]:
        """Those of an NI 9263 or an NI 9472."""
        return [f"{device}/{kind}{n}" for n in range(4 if kind == "ao" else 8)]

    def get_device_attribute_bool(self, request: Any) -> Reply:
        return {"value": self.simulated_in_max}

    def reset_device(self, request: Any) -> None:
        self.tasks.clear()
        self.expired, self._deadline = False, math.inf
        self._drive(dict.fromkeys(self.levels, 0.0))

    # Tasks and their states

    def create_task(self, request: Any, kind: str = "") -> Reply:
        name = f"_unnamedTask<{next(self._numbers)}>"
        self.tasks[name] = Task(kind)
        return {"task": {"name": name}, "new_session_initialized": True}

    def get_task_attribute_string(self, request: Any) -> Reply:
        channels = ", ".join(channel.name for channel in self._task(request).channels)
        return {"value": request.task.name if request.attribute_raw == 0x1276 else channels}

    def task_control(self, request: Any) -> None:
        task, action = self._task(request), ni.TaskMode(request.action_raw)
        if action in (ni.TaskMode.TASK_RESERVE, ni.TaskMode.TASK_COMMIT):
            self._reserve(task)
            task.held = True
        elif action == ni.TaskMode.TASK_VERIFY and task.kind == "watchdog":
            inputs = {stop.line.lower()} if (stop := self._settings.emergency_stop) else set()
            for name in self._expiry_levels:
                kind = "ao" if "/ao" in name else "port0/line"
                if not self._expiry_levels.keys() >= {*self._outputs(module(name), kind)} - inputs:
                    raise Refusal(-209813)
        elif action == ni.TaskMode.TASK_UNRESERVE:
            if task.running:
                raise Refusal(-200479)
            task.reserved = task.held = False

    def _reserve(self, task: Task) -> None:
        if task.reserved:
            return
        others = [other for other in self.tasks.values() if other.reserved]
        if task.kind == "watchdog" and others:
            raise Refusal(-201477)
        if task.kind == "ci" and task.timing and not task.timing.source:
            raise Refusal(-200303)
        for other in others:
            if _resources(task) & _resources(other):
                raise Refusal(-50103)
            # A digital module sets its lines' directions once, for all its tasks.
            digital = {task.kind, other.kind} <= {"ci", "di", "do"}
            if digital and other.running and _modules(task) & _modules(other):
                raise Refusal(-201133)
        if task.kind == "ci" and sum(other.kind == "ci" for other in others) >= COUNTERS:
            raise Refusal(-50103)
        if task.kind == "ai":
            # Last first, so that a driver that assumes "ai" gets no samples.
            free = [name for name in ENGINES if all(other.engine != name for other in others)]
            if not free:
                raise Refusal(-50103)
            task.engine = free[-1]
        task.reserved = True

    def start_task(self, request: Any) -> None:
        task, now = self._task(request), self._wiring.clock.now()
        if task.running:
            raise Refusal(-200479)
        self._reserve(task)
        task.running, task.taken, task.first_edge = True, 0, None
        for channel in task.channels:
            if isinstance(channel.sensor, Encoder):
                channel.start_angle = channel.angle(self._wiring, np.array([now]))[0]
        if task.kind == "watchdog":
            self._deadline = time.monotonic() + self._timeout
            self.lock.notify()
        elif task.kind == "ai" and task.timing:
            task.first_edge, task.rate = now, task.coerced_rate()
            for counter in self.tasks.values():
                if counter.running and counter.timing and counter.timing.source == self._term(task):
                    counter.first_edge, counter.rate = now, task.rate
        elif task.timing:  # a counter that starts late has missed the edges so far
            for lender in self.tasks.values():
                if lender.first_edge is not None and task.timing.source == self._term(lender):
                    edges = math.floor((now - lender.first_edge) * lender.rate) + 1
                    task.first_edge = lender.first_edge + edges / lender.rate
                    task.rate = lender.rate

    def stop_task(self, request: Any) -> None:
        task = self._task(request)
        if task.kind == "watchdog" and task.running and self.plugged_in:
            self._deadline = math.inf
        task.running, task.reserved, task.first_edge = False, task.held, None

    def clear_task(self, request: Any) -> None:
        self.stop_task(request)
        del self.tasks[request.task.name]

    # Channels and timing

    def _add(self, request: Any, kind: str, names: str, *products: str) -> None:
        task = self._idle(request)
        if task.kind not in ("", kind):
            raise Refusal(-200559)
        for name in unflatten_channel_string(names):
            if module(name) not in self.products:
                raise Refusal(-200220, name)
            if name.lower() not in map(str.lower, self._settings.channels):
                raise Refusal(-200170, name)
            fitted = self.products[module(name)]
            if products and fitted not in products:
                raise Refusal(-200431, name)
            if kind == "ci" and task.channels and fitted != "NI 9361":
                raise Refusal(-200147)
            signal, sensor = self._sensors.get(name.lower(), ("", None))
            task.channels.append(TaskChannel(name.lower(), request, fitted, signal, sensor))
        task.kind = kind

    def create_ai_voltage_chan(self, request: Any) -> None:
        _within_ten_volts(request)
        self._add(request, "ai", request.physical_channel, "NI 9215")

    def create_ai_torque_bridge_two_point_lin_chan(self, request: Any) -> None:
        self._add(request, "ai", request.physical_channel, "NI 9237")

    def create_ai_thrmcpl_chan(self, request: Any) -> None:
        self._add(request, "ai", request.physical_channel, *SCANS)

    def create_ci_ang_encoder_chan(self, request: Any) -> None:
        self._add(request, "ci", request.counter)

    create_ci_freq_chan = create_ci_ang_encoder_chan

    def create_ao_voltage_chan(self, request: Any) -> None:
        _within_ten_volts(request)
        self._add(request, "ao", request.physical_channel)

    def create_do_chan(self, request: Any) -> None:
        self._add(request, "do", request.lines)

    def create_di_chan(self, request: Any) -> None:
        self._add(request, "di", request.lines)

    def set_chan_attribute_string(self, request: Any) -> None:
        for channel in self._idle(request).channels:
            if channel.name == request.channel.lower():
                channel.attributes[request.attribute_raw] = request.value

    set_chan_attribute_bool = set_chan_attribute_string

    def set_chan_attribute_int32(self, request: Any) -> None:
        """Only the inputs of an NI 9361 have such attributes."""
        if self.products[module(request.channel)] != "NI 9361":
            raise Refusal(-200452)
        self.set_chan_attribute_string(request)

    def cfg_samp_clk_timing(self, request: Any) -> None:
        if not 0 < request.rate <= 100e3:
            raise Refusal(-200077, f"Sample clock rate: {request.rate:g}; maximum: 100000")
        self._idle(request).timing = request

    def get_timing_attribute_double(self, request: Any) -> Reply:
        return {"value": self._task(request).coerced_rate()}

    def get_timing_attribute_string(self, request: Any) -> Reply:
        if not self._task(request).reserved:
            raise Refusal(-200983)
        return {"value": self._term(self._task(request))}

    def _term(self, task: Task) -> str:
        return f"/{self._name}/{task.engine}/SampleClock"

    # Reading and writing

    def get_read_attribute_uint32(self, request: Any) -> Reply:
        task = self._task(request)
        if request.attribute_raw == 0x217B:
            return {"value": len(task.channels)}
        return {"value": min(task.waiting(self._wiring.clock.now()), task.buffer_size())}

    def get_read_attribute_bool(self, request: Any) -> Reply:
        task = self._task(request)
        task.found_open = [channel.name for channel in task.channels if channel.found_open]
        for channel in task.channels:
            channel.found_open = False
        return {"value": bool(task.found_open)}

    def get_read_attribute_string(self, request: Any) -> Reply:
        names = self._task(request).found_open
        if names is None:
            raise Refusal(-201194)
        return {"value": ", ".join(names)}

    def read_analog_f64(self, request: Any, dtype: type = float) -> Reply:
        samples = self._task(request).take(request.num_samps_per_chan, self._wiring)
        return {
            "read_array": samples.astype(dtype).tolist(),
            "samps_per_chan_read": request.num_samps_per_chan,
        }

    read_counter_f64_ex = read_analog_f64

    def read_counter_u32_ex(self, request: Any) -> Reply:
        return self.read_analog_f64(request, np.uint32)

    def read_digital_lines(self, request: Any) -> Reply:
        self._reserve(self._task(request))
        stop = self._settings.emergency_stop
        high = stop is not None and self.stop_pressed == (stop.stop_when == "high")
        return {"read_array": bytes([high]), "samps_per_chan_read": 1, "num_bytes_per_samp": 1}

    def _write(self, request: Any, level: float) -> None:
        task = self._task(request)
        self._reserve(task)
        task.reserved = task.running or task.held
        self._drive({task.channels[0].name: level})

    def write_analog_scalar_f64(self, request: Any) -> None:
        limits = self._task(request).channels[0].request
        if not limits.min_val <= request.value <= limits.max_val:
            raise Refusal(-200561)
        self._write(request, request.value)

    def write_digital_lines(self, request: Any) -> Reply:
        self._write(request, request.write_array[0])
        return {"samps_per_chan_written": 1}

    # The watchdog, which counts real time

    def create_watchdog_timer_task_ex(self, request: Any) -> Reply:
        self._timeout, self._expiry_levels = request.timeout, {}
        return self.create_task(request, "watchdog")

    def cfg_watchdog_ao_expir_states(self, request: Any) -> None:
        names = unflatten_channel_string(request.channel_names.lower())
        self._expiry_levels |= dict(zip(names, request.expir_state_array, strict=True))

    def cfg_watchdog_do_expir_states(self, request: Any) -> None:
        names = unflatten_channel_string(request.channel_names.lower())
        for name, level in zip(names, request.expir_state_array, strict=True):
            self._expiry_levels[name] = level == ni.Level.HIGH.value

    def control_watchdog_task(self, request: Any) -> None:
        if request.action_raw == ni.WDTTaskAction.RESET_TIMER.value and self._task(request).running:
            self._deadline = time.monotonic() + self._timeout


def _modules(task: Task) -> set[str]:
    return {module(channel.name) for channel in task.channels}


def _resources(task: Task) -> set[str]:
    """A task takes a whole analog input module or NI 9361; of others, only its channels."""
    whole = task.kind == "ai" or any(channel.product == "NI 9361" for channel in task.channels)
    return _modules(task) if whole else {channel.name for channel in task.channels}


def _within_ten_volts(request: Any) -> None:
    if max(request.max_val, -request.min_val) > 10:
        raise Refusal(-200077, f"Requested value: {request.max_val:g} V; maximum: 10 V")
