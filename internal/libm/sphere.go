package libm

/*
#cgo nocallback many_angles
#cgo noescape many_angles
#include <math.h>

typedef struct { double sin, cos; } angle;

static angle angle_of(double x) {
	return (angle){sin(x), cos(x)};
}

// Vincenty's (1975) formula for the angle between two places, on a sphere.
static double central_angle(angle from, angle to, double longitude) {
	angle turn = angle_of(longitude);
	double east = to.cos * turn.sin;
	double north = from.cos * to.sin - from.sin * to.cos * turn.cos;
	double up = from.sin * to.sin + from.cos * to.cos * turn.cos;
	return atan2(sqrt(east * east + north * north), up);
}

static double one_angle(double lat1, double lat2, double longitude) {
	return central_angle(angle_of(lat1), angle_of(lat2), longitude);
}

static void many_angles(double *places, long n, double lat, int outward) {
	angle hub = angle_of(lat);
	for (long i = 0; i < n; i++) {
		angle other = angle_of(places[2 * i + 1]);
		places[2 * i] = outward ? central_angle(hub, other, places[2 * i]) : central_angle(other, hub, places[2 * i]);
	}
}
*/
import "C"

import "unsafe"

// CentralAngle returns the angle at the centre of a sphere between places at two
// latitudes, of which the second is east of the first by longitude. All are radians.
// It is in C as a whole, since a call of C costs more than a sine.
func CentralAngle(lat1, lat2, longitude float64) float64 {
	return float64(C.one_angle(C.double(lat1), C.double(lat2), C.double(longitude)))
}

// CentralAngles is CentralAngle from many places to one latitude, or if outward, from
// that to them. Each place is a longitude, which the angle replaces, and a latitude.
func CentralAngles(places [][2]float64, lat float64, outward bool) {
	var flag C.int
	if outward {
		flag = 1
	}
	C.many_angles((*C.double)(unsafe.Pointer(unsafe.SliceData(places))), C.long(len(places)), C.double(lat), flag)
}
