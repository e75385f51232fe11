"""A fit's checks against its own data.

Each check returns a finding in plain words, or nothing. Their false alarms add up to well under 5%.
"""
