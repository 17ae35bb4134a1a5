from gym_mcespec.demos.trajectory import Trajectory

Demo = Trajectory  # SHIM: demos.demo.Demo -> demos.trajectory.Trajectory
