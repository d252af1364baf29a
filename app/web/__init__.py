"""The analysis page: from a file to a report in the browser. It never touches a rig."""
