from gym_mcespec.worlds.labelled.probe import ObservationProbe

Tap = ObservationProbe  # SHIM: tap.Tap -> probe.ObservationProbe
