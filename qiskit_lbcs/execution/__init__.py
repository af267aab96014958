"""Getting outcomes for a plan from a simulator, a Sampler or a device."""
