"""The regularisers. Each row of `catalog.REGULARISERS` names a function here, from a model and a grid to terms."""
