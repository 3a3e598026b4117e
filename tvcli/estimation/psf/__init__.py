"""Point-spread functions: cleaning a measured one, repairing a misprepared one, and estimating an unknown one."""
