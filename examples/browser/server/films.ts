const subjects = [
  "Marmalade",
  "The Ninth Tide",
  "Paper Comets",
  "A Borrowed Winter",
  "Velvet Static",
  "The Slow Ferry",
  "Copper Rain",
  "Lanterns",
  "The Last Ladder",
  "Salt and Signal",
  "Small Thunder",
  "Glass Orchards",
  "The Tin Horizon"
]
const settings = [
  "in Low Orbit",
  "at Platform Zero",
  "over the Dunes",
  "After Closing",
  "on Mute",
  "Below the Dam",
  "by Night Post",
  "in Reverse",
  "Until Tuesday",
  "off the Map",
  "for Beginners"
]
const genres = ["Science fiction", "Mystery", "Western", "Drama", "Thriller", "Comedy", "Adventure"]

/** Invented films. The two lists' lengths share no factor, so every pairing comes up once. */
export const films = Array.from({ length: subjects.length * settings.length }, (_, index) => ({
  id: index + 1,
  title: `${subjects[index % subjects.length]} ${settings[index % settings.length]}`,
  genre: genres[index % genres.length]!,
  year: 2024 - ((index * 17) % 56)
}))
