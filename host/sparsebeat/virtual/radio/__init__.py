"""A virtual Bluetooth radio: fakes of the boards' modules, bridged to Bumble over a modelled air."""
