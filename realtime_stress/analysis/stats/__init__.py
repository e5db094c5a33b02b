"""The statistics of reports and studies."""
