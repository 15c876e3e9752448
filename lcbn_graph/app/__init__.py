"""The lcbn command and the HTML report."""
