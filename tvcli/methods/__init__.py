"""The restoration methods. Each owns its set-up, constants, halo, memory and report; `base` is their interface."""
