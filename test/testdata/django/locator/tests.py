from django.contrib.gis.geos import Point
from django.test import TestCase

from .models import Store


class NearestTest(TestCase):
    def test_knn_measures_in_metres(self):
        Store.objects.create(name="east", location=Point(11, 60))
        Store.objects.create(name="north", location=Point(10, 60.8))
        search = "SELECT id, name, distance FROM KNN('locator_store', ST_Point(%s, %s), 1)"
        nearest = Store.objects.raw(search, [10, 60])[0]
        self.assertEqual((nearest.name, round(nearest.distance)), ("east", 55597))
