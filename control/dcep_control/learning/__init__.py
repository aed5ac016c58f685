"""Controllers that learn a policy, and the files that hold one."""
