"""The nonlinear solve of one step, and the choice of steps."""
