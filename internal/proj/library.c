#include "library.h"

#include <dlfcn.h>
#include <stdio.h>

// PROJ's PJ_INFO.
struct info {
	int major, minor, patch;
	const char *release, *version, *search_path;
	const char *const *paths;
	size_t path_count;
};

// The name, the result and the parameters of each function, all of which PROJ 8 has.
#define FUNCTIONS(X)                                                                                                   \
	X(proj_info, struct info, void)                                                                                    \
	X(proj_context_create, void *, void)                                                                               \
	X(proj_context_set_enable_network, int, void *, int)                                                               \
	X(proj_context_get_database_path, const char *, void *)                                                            \
	X(proj_context_errno_string, const char *, void *, int)                                                            \
	X(proj_log_func, void, void *, void *, void (*)(void *, int, const char *))                                        \
	X(proj_create, void *, void *, const char *)                                                                       \
	X(proj_is_crs, int, void *)                                                                                        \
	X(proj_create_crs_to_crs_from_pj, void *, void *, void *, void *, void *, void *)                                  \
	X(proj_normalize_for_visualization, void *, void *, void *)                                                        \
	X(proj_destroy, void *, void *)                                                                                    \
	X(proj_as_wkt, const char *, void *, void *, int, const char *const *)                                             \
	X(proj_as_proj_string, const char *, void *, void *, int, const char *const *)                                     \
	X(geod_init, void, void *, double, double)                                                                         \
	X(geod_inverse, void, const void *, double, double, double, double, double *, double *, double *)                  \
	X(proj_errno, int, void *)                                                                                         \
	X(proj_errno_reset, int, void *)                                                                                   \
	X(proj_trans_generic, size_t, void *, int, double *, size_t, size_t, double *, size_t, size_t, double *, size_t,   \
	  size_t, double *, size_t, size_t)

#define DECLARE(name, result, ...) static result (*name)(__VA_ARGS__);
FUNCTIONS(DECLARE)

// The values of PROJ's enums.
enum { PJ_FWD = 1, PJ_WKT1_GDAL = 4, PJ_PROJ_4 = 1 };

static const char *load_error(void) {
	static char text[512];
	snprintf(text, sizeof text, "%s", dlerror());
	return text;
}

const char *pgknn_proj_load(const char *file) {
	void *library = dlopen(file, RTLD_NOW | RTLD_LOCAL);
	if (library == NULL) {
		return load_error();
	}
#define FIND(name, ...)                                                                                                \
	name = dlsym(library, #name);                                                                                      \
	if (name == NULL) {                                                                                                \
		return load_error();                                                                                           \
	}
	FUNCTIONS(FIND)
	return NULL;
}

const char *pgknn_proj_release(void) { return proj_info().version; }

static void ignore_log(void *data, int level, const char *text) {}

void *pgknn_proj_context(void) {
	void *context = proj_context_create();
	if (context != NULL) {
		proj_log_func(context, NULL, ignore_log);
		proj_context_set_enable_network(context, 0);
	}
	return context;
}

int pgknn_proj_has_database(void *context) { return proj_context_get_database_path(context) != NULL; }

const char *pgknn_proj_error_text(void *context, int code) { return proj_context_errno_string(context, code); }

void *pgknn_proj_system(void *context, const char *definition) {
	void *system = proj_create(context, definition);
	if (system != NULL && !proj_is_crs(system)) {
		return proj_destroy(system);
	}
	return system;
}

void *pgknn_proj_operation(void *context, void *from, void *to) {
	void *declared = proj_create_crs_to_crs_from_pj(context, from, to, NULL, NULL);
	if (declared == NULL) {
		return NULL;
	}
	// As in PostGIS, x is the longitude or the easting, whichever axis a system declares first.
	void *east_first = proj_normalize_for_visualization(context, declared);
	if (east_first == NULL) {
		return declared;
	}
	proj_destroy(declared);
	return east_first;
}

void pgknn_proj_destroy(void *object) { proj_destroy(object); }

const char *pgknn_proj_wkt(void *context, void *system) {
	const char *const options[] = {"MULTILINE=NO", NULL};
	return proj_as_wkt(context, system, PJ_WKT1_GDAL, options);
}

const char *pgknn_proj_string(void *context, void *system) {
	return proj_as_proj_string(context, system, PJ_PROJ_4, NULL);
}

int pgknn_proj_transform(void *operation, double *coords, size_t vertices, size_t stride, int has_z) {
	size_t step = stride * sizeof *coords;
	proj_errno_reset(operation);
	proj_trans_generic(operation, PJ_FWD, coords, step, vertices, coords + 1, step, vertices, has_z ? coords + 2 : NULL,
	                   step, has_z ? vertices : 0, NULL, 0, 0);
	return proj_errno(operation);
}

void pgknn_proj_spheroid(pgknn_spheroid *s, double major, double flattening) { geod_init(s, major, flattening); }

double pgknn_proj_distance(const pgknn_spheroid *s, double lon1, double lat1, double lon2, double lat2) {
	double metres;
	geod_inverse(s, lat1, lon1, lat2, lon2, &metres, NULL, NULL);
	return metres;
}
