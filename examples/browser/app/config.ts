declare const API_URL: string

/** The API's origin, which the bundler fills in. */
export const apiUrl = API_URL
