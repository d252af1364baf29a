"""Drives a MuJoCo joint with a calibration's own friction, which changes with the load.

python examples/mujoco_joint.py calibration.json
"""

import sys
import tempfile
from pathlib import Path

import mujoco

import cyclobench as cb


def model_of(joint, link_inertia=1.0):
    """The exported joint, with a link of this inertia in kg·m²."""
    with tempfile.TemporaryDirectory() as folder:
        joint.save(path := Path(folder) / "joint.xml")
        spec = mujoco.MjSpec.from_file(str(path))
    spec.body("output").inertia = [link_inertia] * 3
    model = spec.compile()
    model.dof_damping[0] = 0  # the friction function has the damping too
    return model


def step(model, data, joint):
    # The gearbox's load is the motor's torque, less its friction and less what its inertia took.
    friction = data.efc_force[data.efc_type == mujoco.mjtConstraint.mjCNSTR_FRICTION_DOF].sum()
    load = data.qfrc_actuator[0] + friction - model.dof_armature[0] * data.qacc[0]
    # MuJoCo gives the friction its sign, and holds the joint at rest while it can.
    model.dof_frictionloss[0] = joint.friction_torque.size(data.qvel[0], load)
    mujoco.mj_step(model, data)


def steady(model, joint, speed, load, steps=600):
    """Holds a speed against a load. Gives the speed reached, and ratio × input torque."""
    data, integral = mujoco.MjData(model), 0.0
    data.qfrc_applied[0] = -load
    gain = 200 * model.dof_M0[0]
    for _ in range(steps):
        error = speed - data.qvel[0]
        integral += 40 * gain * error * model.opt.timestep
        data.ctrl[0] = load + gain * error + integral
        step(model, data, joint)
    return data.qvel[0], data.ctrl[0]


if __name__ == "__main__":
    joint = cb.joint(cb.load_calibration(sys.argv[1]))
    model, terms = model_of(joint), joint.as_dict()
    top_speed, top_load = terms["speed_range_rad_s"][1], terms["torque_range_nm"][1]
    print("Simulated:  speed rad/s    load N·m   ratio × input torque N·m")
    for speed in (top_speed, -top_speed):
        for load in (top_load, top_load / 2, -top_load):
            reached, torque = steady(model, joint, speed, load)
            print(f"{reached:23.3f} {load:11.3f} {torque:11.3f}")
