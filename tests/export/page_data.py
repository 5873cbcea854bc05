"""The data in a page of `wos view`."""

import json
import re


def data_in(page):
    return json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', page, re.DOTALL)[1])
