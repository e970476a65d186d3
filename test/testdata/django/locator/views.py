from datetime import timedelta

from django.contrib.auth.decorators import login_required
from django.contrib.gis.db.models.functions import Distance
from django.contrib.gis.geos import Point
from django.http import JsonResponse
from django.urls import path
from django.utils import timezone

from .models import Store


@login_required
def near(request):
    here = Point(float(request.GET["lng"]), float(request.GET["lat"]), srid=4326)
    stores = Store.objects.filter(is_open=True, seen__gte=timezone.now() - timedelta(days=1))
    nearest = stores.annotate(distance=Distance("location", here)).order_by("distance")[:5]
    return JsonResponse({"user": request.user.username, "stores": [[s.name, s.distance.m] for s in nearest]})


urlpatterns = [path("near/", near)]
