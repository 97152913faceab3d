"""The read-only status page.

`server` answers the browser, and `rendering` fills `status.html` from the link's status. The script in `page.html`
fetches that part again every two seconds.
"""
