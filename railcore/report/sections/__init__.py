"""The parts of a report. Each gives the charts and listings that a result's tables allow."""
