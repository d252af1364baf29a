"""A joint for MuJoCo (MJCF), for URDF and for Isaac Lab. None of them knows of a load."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np

from cyclobench.calibration.prediction.comments import one_line, write_model
from cyclobench.data.digits import number, rounded
from cyclobench.data.errors import InputError

_LINK = 0.001  # kg·m²: a stand-in, since a moving body must have an inertia
_MJCF = """<mujoco model={name}>
  <!-- Without noslip_iterations and solimpfriction, the joint creeps below its friction. -->
  <option noslip_iterations="5"/>
  <worldbody>
    <body name="output">
      <joint name="gearbox" type="hinge" axis="0 0 1" solimpfriction="0.9999 0.9999 0.001"
             frictionloss="{friction}" damping="{damping}"{armature}/>
      <!-- A stand-in for your link. -->
      <inertial pos="0 0 0" mass="1" diaginertia="{link} {link} {link}"/>
    </body>
  </worldbody>
  <actuator>
    <!-- Its control is the ratio times the input torque. -->
    <motor name="motor" joint="gearbox"/>
  </actuator>
</mujoco>
"""
_URDF = """<robot name={name}>
  <!-- Only MuJoCo reads this. Without it, the joint creeps below its friction. -->
  <mujoco><option noslip_iterations="5"/></mujoco>
  <link name="housing"/>
  <link name="output">
    <!-- A stand-in for your link. URDF has no armature, so any reflected inertia is here. -->
    <inertial>
      <mass value="1"/>
      <inertia ixx="{inertia}" iyy="{inertia}" izz="{inertia}" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="gearbox" type="continuous">
    <parent link="housing"/>
    <child link="output"/>
    <axis xyz="0 0 1"/>
    <dynamics friction="{friction}" damping="{damping}"/>
  </joint>
</robot>
"""
_ISAAC_LAB = """# Arguments of an Isaac Lab actuator. They need Isaac Sim 5.0 or later.
friction: {friction}
dynamic_friction: {friction}
viscous_friction: {damping}
{armature}"""
_FORMATS = {".xml": _MJCF, ".urdf": _URDF, ".yaml": _ISAAC_LAB, ".yml": _ISAAC_LAB}


class Settings(NamedTuple):
    """A joint at one load. Each of `errors` is its friction less the calibration's, at worst."""

    torque_out_nm: float
    friction_nm: float
    damping_nms_per_rad: float
    inertia_kgm2: float
    inertia_estimated: bool
    errors: list[dict[str, float]]

    def lines(self) -> list[str]:
        inertia = "The reflected inertia is not known, so it is left out."
        if not math.isnan(self.inertia_kgm2):
            inertia = f"The reflected inertia is {self.inertia_kgm2:.4g} kg·m²."
        if self.inertia_estimated:
            inertia += " It is estimated from the gearbox's dimensions, and has no motor in it."
        return [
            f"The file assumes a load of {self.torque_out_nm:.4g} N·m at the output: friction "
            f"{self.friction_nm:.4g} N·m, damping {self.damping_nms_per_rad:.4g} N·m·s/rad.",
            *(
                f"At {rounded(load, 4)} N·m, the file's friction differs from the calibration's by "
                f"up to {number(100 * share, '+.1f')} % ({rounded(round(error, 6))} N·m)."
                for load, error, share in map(dict.values, self.errors)
            ),
            inertia,
        ]


def joint_format(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in _FORMATS:
        raise InputError(f"{path}: a joint is written as .xml, .urdf or .yaml; use one of those")
    return _FORMATS[suffix]


def write_joint(
    path: Path, name: str, settings: Settings, comments: list[str], inputs: Iterable[str | Path]
) -> None:
    template, known = joint_format(path), settings.inertia_kgm2 > 0
    # YAML 1.1 would read 1e-05 as text.
    friction, damping, inertia = (
        np.format_float_positional(value, 8, fractional=False, trim="0")
        for value in (*settings[1:3], settings.inertia_kgm2 if known else _LINK)
    )
    lines = map(one_line, comments)
    if template is _ISAAC_LAB:
        head, armature = [f"# {line}\n" for line in lines], f"armature: {inertia}\n"
    else:  # a comment in XML may not hold two hyphens in a row
        head = [f"<!-- {re.sub('-(?=-)', '- ', line)} -->\n" for line in lines]
        armature = f' armature="{inertia}"'
    values = {"friction": friction, "damping": damping, "inertia": inertia, "link": _LINK}
    name = quoteattr(one_line(name) or "gearbox")
    text = template.format(name=name, armature=armature if known else "", **values)
    write_model(path, "".join(head) + text, inputs)
