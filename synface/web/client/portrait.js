// The artwork of the built-in drawn face. face.js animates it, and finds the parts that move by their ids.

// The markup of an eye and its brow. `side` ends their ids, and `transform` puts them in place.
const eye = (side, transform) => `<g transform="${transform}">
  <ellipse cx="2" cy="-8" rx="50" ry="30" fill="url(#shade)" opacity=".45"/>
  <use href="#almond" fill="#fbf6f0"/>
  <g clip-path="url(#socket)">
    <g id="iris${side}">
      <circle cy="-2" r="14.5" fill="url(#iris)"/>
      <circle cy="-2" r="6.5" fill="#17110f"/>
      <circle cx="4" cy="-7" r="3" fill="#fff"/>
    </g>
  </g>
  <path id="lashes${side}" fill="#33201a"/>
  <path d="M-28-13C-12-30 18-30 34-13" fill="none" stroke="#bd8363" stroke-width="1.6"
        stroke-linecap="round"/>
  <path id="brow${side}" d="M-38-47C-14-61 24-61 52-33 22-52-10-51-36-41Z" fill="#4a2f24"/>
</g>`;

/** The face as SVG. The paths that have no `d` get one from face.js. */
export const PORTRAIT = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 20 600 680" role="img"
     aria-label="A talking face">
  <defs>
    <radialGradient id="skin" gradientUnits="userSpaceOnUse" cx="292" cy="360" r="260">
      <stop offset=".35" stop-color="#f3c9a8"/>
      <stop offset=".75" stop-color="#e7b28e"/>
      <stop offset="1" stop-color="#d59a76"/>
    </radialGradient>
    <linearGradient id="neck" x2="0" y2="1">
      <stop offset=".3" stop-color="#b97c5c"/>
      <stop offset=".8" stop-color="#e0a985"/>
    </linearGradient>
    <linearGradient id="hair" x2="1" y2="1">
      <stop stop-color="#5a3a2c"/>
      <stop offset="1" stop-color="#2f1d17"/>
    </linearGradient>
    <linearGradient id="upper" x2="0" y2="1">
      <stop stop-color="#c9646a"/>
      <stop offset="1" stop-color="#a63f4b"/>
    </linearGradient>
    <linearGradient id="lower" x2="0" y2="1">
      <stop stop-color="#b84c58"/>
      <stop offset=".6" stop-color="#d9767b"/>
      <stop offset="1" stop-color="#c45d66"/>
    </linearGradient>
    <linearGradient id="enamel" gradientUnits="userSpaceOnUse" x1="-62" x2="62" y1="0" y2="0">
      <stop stop-color="#8f8079"/>
      <stop offset=".27" stop-color="#f6f1e8"/>
      <stop offset=".5" stop-color="#fffdf8"/>
      <stop offset=".73" stop-color="#f6f1e8"/>
      <stop offset="1" stop-color="#8f8079"/>
    </linearGradient>
    <radialGradient id="flesh" cy=".3" r=".8">
      <stop stop-color="#f0939b"/>
      <stop offset="1" stop-color="#b04a5a"/>
    </radialGradient>
    <radialGradient id="blush">
      <stop stop-color="#e8807c" stop-opacity=".34"/>
      <stop offset="1" stop-color="#e8807c" stop-opacity="0"/>
    </radialGradient>
    <radialGradient id="shade">
      <stop stop-color="#9c5d40" stop-opacity=".45"/>
      <stop offset="1" stop-color="#9c5d40" stop-opacity="0"/>
    </radialGradient>
    <radialGradient id="shine">
      <stop stop-color="#fff" stop-opacity=".5"/>
      <stop offset="1" stop-color="#fff" stop-opacity="0"/>
    </radialGradient>
    <radialGradient id="iris">
      <stop offset=".4" stop-color="#6f9a86"/>
      <stop offset="1" stop-color="#2f5148"/>
    </radialGradient>
    <!-- the outlines of the eye and of the gap between the lips, which clip what is inside them -->
    <path id="almond"/>
    <clipPath id="socket">
      <use href="#almond"/>
    </clipPath>
    <clipPath id="inside">
      <path id="gap"/>
    </clipPath>
  </defs>
  <!-- the hair behind the head -->
  <path id="back"
        d="M300 40C160 40 92 150 96 310c2 110-22 190 20 252 50 34 318 34 368 0 42-62 18-142
           20-252C508 150 440 40 300 40Z" fill="url(#hair)"/>
  <!-- the neck and the shoulders -->
  <path d="M226 500v105c-6 30 20 95 74 95s80-65 74-95V500Z" fill="url(#neck)"/>
  <path d="M70 700c10-56 80-68 157-89 14 79 132 79 146 0 77 21 147 33 157 89Z" fill="#2f7f86"/>
  <g id="turned">
    <path id="head" fill="url(#skin)"/>
    <g id="features">
      <!-- the cheeks and the eyes -->
      <ellipse cx="200" cy="385" rx="58" ry="44" fill="url(#blush)"/>
      <ellipse cx="400" cy="385" rx="58" ry="44" fill="url(#blush)"/>
      ${eye("Left", "translate(371 292)")}
      ${eye("Right", "translate(229 292) scale(-1 1)")}
      <!-- the nose -->
      <ellipse cx="316" cy="346" rx="13" ry="46" fill="url(#shade)" opacity=".55"/>
      <ellipse cx="300" cy="394" rx="34" ry="11" fill="url(#shade)"/>
      <ellipse cx="298" cy="372" rx="13" ry="12" fill="url(#shine)" opacity=".7"/>
      <path d="M275 370c-10 8-7 20 4 20 8-3 12 6 21 6s13-9 21-6c11 0 14-12 4-20" fill="none"
            stroke="#b9785a" stroke-width="2.6" stroke-linecap="round" stroke-linejoin="round"/>
      <!-- the mouth -->
      <g transform="translate(300 452) scale(1.12)">
        <path id="folds" fill="none" stroke="#bd8060" stroke-width="2" stroke-linecap="round"/>
        <ellipse id="chin" rx="36" ry="11" fill="url(#shade)"/>
        <path id="cavity" fill="#3a1018"/>
        <g clip-path="url(#inside)">
          <path id="tongue" fill="url(#flesh)"/>
          <path id="lowerTeeth" fill="url(#enamel)" stroke="#a8988d" stroke-width=".6"/>
          <path id="tip" fill="url(#flesh)" stroke="#9c3d4d" stroke-width=".8"/>
          <path id="upperTeeth" fill="url(#enamel)" stroke="#a8988d" stroke-width=".6"/>
        </g>
        <path id="lowerLip" fill="url(#lower)"/>
        <ellipse id="gloss" fill="url(#shine)"/>
        <path id="upperLip" fill="url(#upper)"/>
        <path id="rim" fill="none" stroke="#6e2430" stroke-linejoin="round" stroke-linecap="round"/>
      </g>
    </g>
    <!-- the fringe -->
    <path d="M318 88C222 74 132 140 128 300c0 30 4 56 12 80-2-70 8-118 36-152 66-8 136-40 176-84
             22 48 60 72 84 92 20 36 26 84 24 144 8-24 12-50 12-80C468 170 410 92 318 88Z"
          fill="url(#hair)"/>
    <path d="M330 112C280 160 220 186 168 200M356 118c26 40 62 70 90 100" fill="none"
          stroke="#7a5240" stroke-width="3" stroke-linecap="round" opacity=".55"/>
  </g>
</svg>`;
