"""From the recording of a trial to its report, and to a scenario that reruns it."""
