/** What json-server serves. The films are invented. */
export const data = {
  genres: [
    { id: 1, name: "Mystery" },
    { id: 2, name: "Science fiction" },
    { id: 3, name: "Comedy" }
  ],
  movies: [
    { id: 1, title: "The Ninth Tide Table", genreId: 1, year: 2011, minutes: 104 },
    { id: 2, title: "Marmalade in Low Orbit", genreId: 2, year: 2019, minutes: 127 },
    { id: 3, title: "A Surplus of Ladders", genreId: 3, year: 1998, minutes: 89 },
    { id: 4, title: "Fog at Platform Zero", genreId: 1, year: 2004, minutes: 112 },
    { id: 5, title: "The Comet Is Running Late", genreId: 2, year: 2022, minutes: 96 },
    { id: 6, title: "Twelve Borrowed Tubas", genreId: 3, year: 2015, minutes: 93 }
  ],
  watchlist: [1, 2, 3, 5, 6].map((movieId, index) => ({ id: index + 1, movieId })),
  ratings: [
    { id: 1, movieId: 1, stars: 4 },
    { id: 2, movieId: 1, stars: 5 },
    { id: 3, movieId: 2, stars: 5 },
    { id: 4, movieId: 3, stars: 3 },
    { id: 5, movieId: 3, stars: 4 },
    { id: 6, movieId: 4, stars: 2 },
    { id: 7, movieId: 6, stars: 4 }
  ]
}
