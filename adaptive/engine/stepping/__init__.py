"""The one time stepper, its step control, and what can join it."""
