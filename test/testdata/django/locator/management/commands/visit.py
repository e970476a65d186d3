"""Logs in and looks for stores, while another client moves them. PostGIS gives the right answers."""
import os

import psycopg2
from django.contrib.auth.models import User
from django.core.management.base import BaseCommand
from django.test import Client

NEAREST = """SELECT name, ST_DistanceSphere(location, ST_Point(%s, %s, 4326)) FROM locator_store WHERE is_open ORDER BY 2 LIMIT 5"""


class Command(BaseCommand):
    def add_arguments(self, parser):
        parser.add_argument("visits", type=int)

    def handle(self, *args, visits, **options):
        browser = Client()
        browser.force_login(User.objects.create(username="visitor"))
        direct = psycopg2.connect(os.environ["UPSTREAM_URL"])
        direct.autocommit = True
        cursor = direct.cursor()
        for visit in range(visits):
            place = (2 + visit / 100, 48.5)
            cursor.execute("UPDATE locator_store SET location = ST_Point(%s + 0.001, %s, 4326) WHERE id = %s", (*place, visit + 1))
            page = browser.get("/near/", {"lng": place[0], "lat": place[1]}).json()
            cursor.execute(NEAREST, place)
            expected = {"user": "visitor", "stores": [list(row) for row in cursor]}
            assert page == expected, (page, expected)
