"""From runs to operating points, fitted friction laws and reports."""
