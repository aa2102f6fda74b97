"""From a `Catalog` to a `MassMap`. `pipeline.make_map` names each stage in turn."""
