// The part of PROJ's C API that pgknn uses, found at run time. A context and its objects belong to one thread at a time.

#include <stddef.h>

// pgknn_proj_load returns NULL, or why the library cannot be used. No other function may be called until it succeeds.
const char *pgknn_proj_load(const char *file);
const char *pgknn_proj_release(void);

// pgknn_proj_context returns a context that is silent and never uses the network.
void *pgknn_proj_context(void);
int pgknn_proj_has_database(void *context);
const char *pgknn_proj_error_text(void *context, int code);

// pgknn_proj_system and pgknn_proj_operation return NULL if there is none.
void *pgknn_proj_system(void *context, const char *definition);
void *pgknn_proj_operation(void *context, void *from, void *to);
void pgknn_proj_destroy(void *object);

// These texts last as long as the system, and may be NULL.
const char *pgknn_proj_wkt(void *context, void *system);
const char *pgknn_proj_string(void *context, void *system);

// pgknn_proj_transform changes vertices of stride coordinates in place, and returns 0 or an error's code.
int pgknn_proj_transform(void *operation, double *coords, size_t vertices, size_t stride, int has_z);

// A pgknn_spheroid has room for PROJ's struct geod_geodesic, which is 51 doubles. Any thread may measure on it.
typedef struct { double coefficients[128]; } pgknn_spheroid;

void pgknn_proj_spheroid(pgknn_spheroid *s, double major, double flattening);
double pgknn_proj_distance(const pgknn_spheroid *s, double lon1, double lat1, double lon2, double lat2);
